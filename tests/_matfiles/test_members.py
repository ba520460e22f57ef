from matlab_support import cell, opaque, struct

from pyfditools._matfiles.members import Member, class_of, search, unique_labels


def goals(value):
    return list(search(Member(value, "x", ("x",)), lambda x: class_of(x) == "goal"))


def test_the_way_to_a_member():
    goal = opaque("goal")
    found = goals(opaque(Data_=cell(goal, struct(Name="pump", Value=goal)), plant=goal))
    assert [x.where for x in found] == ["x.Data_{1}", "x.Data_{2}.Value", "x.plant"]
    assert [x.names[-1] for x in found] == ["x{1}", "pump", "plant"]


def test_cycles_and_shared_handles_are_searched_once():
    value = first = opaque(goal=opaque("goal"))
    for _ in range(2000):
        value = opaque(Values=cell(value, value)[:1], Data=value)
    first.properties["parent"] = value
    assert len(goals(value)) == 1


def test_namesakes():
    ways = [("a", "log", "y"), ("b", "log", "y"), ("a", "u"), ("a", "u"), ("u_2",), ("time",)]
    assert unique_labels(ways, ["time"]) == ["a.y", "b.y", "u", "u_2", "u_2_2", "time_2"]
