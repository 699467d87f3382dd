"""From a trace and the files left behind to verdicts, and from verdicts to figures."""
