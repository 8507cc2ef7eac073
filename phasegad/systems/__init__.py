"""The `System` interface, ODEs and slow-fast systems."""
