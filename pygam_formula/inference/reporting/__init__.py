"""The summary and the other printed reports."""
