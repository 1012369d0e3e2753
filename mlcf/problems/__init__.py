"""The paper's simulators, written as any user's would be."""
