"""Users' own fields, from files of the common kinds."""
