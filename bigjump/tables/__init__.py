"""Reading a table of claims or events from a file as people save it. What is ambiguous is refused, never guessed."""
