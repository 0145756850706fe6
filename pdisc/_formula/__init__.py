"""Formula text, read without eval: `parser` makes a tree, `numeric` and `symbolic` use it."""
