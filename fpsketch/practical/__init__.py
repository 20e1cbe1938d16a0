"""Our own additions for streams in any order. None of this is from the paper."""
