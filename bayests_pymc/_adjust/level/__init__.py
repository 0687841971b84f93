"""The level of a series: its regressors, seasons, holidays and calendar events, estimated together with its outliers.

`options` says what it may hold, `terms` gives each part's columns and prior, `estimate` fits them under the errors of
`whitening`, and `model` is the result, which a fit saves.
"""
