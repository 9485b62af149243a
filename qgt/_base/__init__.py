"""Checks, arrays and storage: nothing here is about group testing."""
