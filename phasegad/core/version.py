"""The version of the package, and of the files that it writes."""

VERSION = "0.1.0"
FILE_FORMAT = 2
