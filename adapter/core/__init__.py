"""The market rules. Values and a stamp go in; changes of state and documents come out."""
