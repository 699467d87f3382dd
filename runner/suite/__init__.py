"""What the user wrote: suites, cases, checks and skills, and their readers."""
