"""The System interface and its implementations: phase-field models and ODEs."""
