"""A planner's whole job, from a project file or from arguments to the files that it saves."""
