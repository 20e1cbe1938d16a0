"""The paper, one file per algorithm or lemma."""
