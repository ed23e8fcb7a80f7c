"""Results for people and their tools: tables, summaries and the HTML report."""
