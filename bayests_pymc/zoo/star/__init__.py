"""The smooth-transition autoregression (Teräsvirta 1994)."""
