"""Finished work, kept in a folder so that a run can be resumed."""
