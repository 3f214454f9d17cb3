"""Reasons not to believe an error bar, in the words that the user reads."""

HEAVY_TAILS = (
    "a few paths carry the mean, so it may lie on paths that none has reached, far outside the error bar. "
    "Shorten the time, or observe a logarithm or a bounded function."
)
DIVERGES = (
    "the value diverges as the space is refined, so the equation's own is infinite or does not exist. White "
    "noise does that in 2-D and 3-D. Use a smoother noise, such as sc.QWiener, or observe an integral of u "
    "against a smooth function."
)
UNMET = " An observable had one value on all paths, and the bar allows for an event that none has met."
MAY_BE_ZERO = " The value lies within its error bar of zero; if it may be zero, give atol."
