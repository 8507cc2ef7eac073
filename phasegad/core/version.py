"""The version of the package, and of the files that it writes."""

VERSION = "0.2.0"
FILE_FORMAT = 3
