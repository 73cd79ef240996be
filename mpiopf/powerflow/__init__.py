"""Power-flow kernels that solve eight candidates at a time."""
