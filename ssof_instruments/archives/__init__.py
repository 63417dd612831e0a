"""Readers of the products that public archives hand out."""
