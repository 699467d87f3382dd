"""Containers on the nodes of a Ray cluster. All else stays on the machine that submits."""
