"""Threshold cointegration (Balke and Fomby 1997; Enders and Siklos 2001; Hansen and Seo 2002)."""
