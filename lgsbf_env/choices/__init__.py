"""One decision, asked as a series of small questions. `interview.py` is the way in."""
