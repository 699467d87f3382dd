"""Any agent that speaks the Agent Client Protocol, from a profile. Start at `profile.py`."""
