"""The figures of the paper, and its claims beside what we measure."""
