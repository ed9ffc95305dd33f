"""The rank-limited, variational form of the RSVM: this project's extension of the paper."""
