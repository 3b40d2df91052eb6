"""The scaling Λ: its start, its storage, and the rules that adapt it."""
