"""Transforms, seasonal patterns and misrecorded values: plain functions of a series, which know no model."""
