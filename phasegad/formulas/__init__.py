"""From text to operations, and their derivatives."""
