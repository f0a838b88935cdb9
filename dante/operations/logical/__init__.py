"""Logical elements: those that have no hardware of their own and are made of other elements."""
