"""Events for people: lists, spreadsheets and pages."""
