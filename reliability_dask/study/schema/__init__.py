"""The keys of a study file. The JSON Schema for editors is generated from these classes."""
