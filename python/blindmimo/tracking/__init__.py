"""The loop: predict, equalise, decide, update and test, with a state for each user."""
