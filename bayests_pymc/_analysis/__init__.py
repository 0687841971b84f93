"""`analyze`: settling how to model a series, fitting every family on those terms, and weighing the fits."""
