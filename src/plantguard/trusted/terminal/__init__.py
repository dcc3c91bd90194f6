"""Proofs of an ending that are made once, and then serve every plan."""
