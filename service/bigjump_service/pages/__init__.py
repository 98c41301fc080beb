"""Results as people read them: the report, the spreadsheet and the page to try the service."""
