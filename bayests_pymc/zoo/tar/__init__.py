"""The linear, self-exciting and open-loop threshold autoregressions."""
