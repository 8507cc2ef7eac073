"""Fields: the operator, the named models, flows, starts and symmetries."""
