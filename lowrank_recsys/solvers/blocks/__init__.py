"""The training ratings, cut into blocks of rows that threads or a cluster's workers process alike."""
