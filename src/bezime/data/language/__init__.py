"""The closed language of a formula's terms: how it is read, and what each operator and function computes."""
