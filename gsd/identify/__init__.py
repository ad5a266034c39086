"""Works out the link of a signal that nobody has described. docs/identify.md has the method."""
