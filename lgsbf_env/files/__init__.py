"""Read users' files and write the project's own. docs/formats.md lists the formats and limits."""
