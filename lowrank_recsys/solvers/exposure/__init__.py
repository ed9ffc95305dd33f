"""The exposure model: which items a user picks. This project's extension."""
