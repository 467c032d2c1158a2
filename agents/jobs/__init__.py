"""Running a job: its workers, its journal, its folder, and what it read."""
