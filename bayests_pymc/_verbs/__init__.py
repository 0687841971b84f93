"""What users ask of a fit. Nothing here knows any family."""
