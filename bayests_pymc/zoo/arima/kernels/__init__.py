"""The compiled law and updates of this family."""
