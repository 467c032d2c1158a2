"""The Gymnasium environments. Each has a page in docs/ with its spaces and its reward."""
