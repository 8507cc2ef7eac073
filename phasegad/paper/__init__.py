"""The experiments of Gu and Zhou's paper, and the questions that it leaves open."""
