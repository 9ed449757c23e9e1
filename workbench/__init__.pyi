# The public names. `__init__.py` reads this file, and imports each name on first use.
from .analysis.review.comparison import compare_tariffs as compare_tariffs
from .errors import BoundaryWarning as BoundaryWarning
from .errors import ConvergenceWarning as ConvergenceWarning
from .errors import DataWarning as DataWarning
from .errors import InputError as InputError
from .errors import RunError as RunError
from .errors import WorkbenchWarning as WorkbenchWarning
from .files.reader import read_table as read_table
from .models.classical import BinomialBeta as BinomialBeta
from .models.classical import ExponentialGamma as ExponentialGamma
from .models.classical import NormalNormal as NormalNormal
from .models.classical import PoissonGamma as PoissonGamma
from .models.classical import full_credibility_standard as full_credibility_standard
from .models.classical import limited_fluctuation as limited_fluctuation
from .models.credibility import BuhlmannStraub as BuhlmannStraub
from .models.credibility import Jewell as Jewell
from .models.gam import GAM as GAM
from .models.glm import GLM as GLM
from .models.glmc import GLMC as GLMC
from .models.glmm import GLMM as GLMM
from .models.graduated import GraduatedGLM as GraduatedGLM
from .publish.run import run_study as run_study
from .study.study import Study as Study
from .tariff.tariff import Tariff as Tariff
from .validation.curves import double_lift as double_lift
from .validation.curves import lift_chart as lift_chart
from .validation.curves import lorenz_curve as lorenz_curve
from .validation.metrics import deviance as deviance
from .validation.metrics import gini as gini
from .validation.metrics import loss_ratio as loss_ratio
from .validation.metrics import mean_squared_error as mean_squared_error
from .validation.metrics import normalized_gini as normalized_gini
from .validation.metrics import unweighted_gini as unweighted_gini
from .validation.minimax import minimax_gini as minimax_gini

__version__: str
