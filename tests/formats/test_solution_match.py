import sala
from sala.formats.solution import is_result_of


def test_model_with_another_limit_is_not_the_one_that_was_solved():
    def model(limit):
        return sala.decompose(c=[1, 2], A=[[1, 1]], row_upper=[limit], lower=0, maximize=True)

    result = sala.solve(model(3))
    assert is_result_of(result, model(3))
    assert not is_result_of(result, model(1))
