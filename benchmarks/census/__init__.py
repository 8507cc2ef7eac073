"""Seeded random problems for every verb and kind of model, each with an independent judge.

`regimes` draws the cases, `judges` checks the answers, and `survey` counts the verdicts. A new
regime is one function, marked `@regime`, that turns a random generator into a `Case`.
"""
