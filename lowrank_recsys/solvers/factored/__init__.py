"""The rank-limited form of the RSVM: this project's extension of the paper.

The modules here sample the rating model; `plain` fits a bare matrix variationally.
"""
