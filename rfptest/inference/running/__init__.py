"""Cuts a call into tasks and runs them: on threads or an executor, with checkpoints."""
