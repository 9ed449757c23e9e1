"""Rating tables, experience rating, judgement, the commercial premium, export and quotes."""
