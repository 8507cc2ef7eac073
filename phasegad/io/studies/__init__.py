"""Study files, and the starts that they name."""
